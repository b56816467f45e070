//! Hands freed memory back to the system.

/// glibc keeps what was freed between blocks that are still in use, and a burst leaves megabytes of that.
#[allow(unsafe_code, reason = "the C library has no safe wrapper for it")]
pub fn give_back() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, touches only free memory, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}
