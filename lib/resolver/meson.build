lib_sources += files(
  'fetch.c',
  'jobs.c',
  'life.c',
  'message.c',
  'outbox.c',
  'resolver.c',
)
