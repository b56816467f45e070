-- What is past keeping is looked for every few seconds, which must not mean reading whole tables.
CREATE INDEX spared_age ON spared (seen);
CREATE INDEX kept_messages_age ON kept_messages (received);
CREATE INDEX mail_folders_age ON mail_folders (seen);
CREATE INDEX peer_scores_age ON peer_scores (day);
CREATE INDEX challenges_expiry ON challenges (expires);
CREATE INDEX earlier_tokens_expiry ON earlier_tokens (expires);
CREATE INDEX reporters_lapsing ON reporters (last_report) WHERE points < 1;
