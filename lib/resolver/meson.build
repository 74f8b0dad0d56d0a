lib_sources += files(
  'fakeip_service.c',
  'fetch.c',
  'jobs.c',
  'life.c',
  'message.c',
  'outbox.c',
  'resolver.c',
  'state.c',
)
