//! Has glibc hand freed memory back to the system. Other C libraries are left as they are.

#![allow(unsafe_code, reason = "these calls have no safe wrapper")]

/// Once a large block has been freed, as after a password check, glibc lets each of its many pools
/// keep twice as much unused. Setting the limits stops that. Call this before any thread is started.
pub fn keep_little_unused() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for limit in [libc::M_MMAP_THRESHOLD, libc::M_TRIM_THRESHOLD] {
        // SAFETY: it takes no pointer, and no other thread allocates meanwhile.
        unsafe { libc::mallopt(limit, 512 << 10) };
    }
}

/// For what was freed between blocks that are still in use. A burst leaves megabytes of that.
pub fn give_back() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, touches only free memory, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}
