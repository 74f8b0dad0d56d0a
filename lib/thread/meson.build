lib_sources += files(
  'channel.c',
  'doorbell.c',
  'mailbox.c',
  'spool.c',
  'ticker.c',
)
