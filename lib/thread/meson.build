lib_sources += files(
  'channel.c',
  'doorbell.c',
  'mailbox.c',
  'ticker.c',
)
