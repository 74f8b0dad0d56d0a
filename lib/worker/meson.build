lib_sources += files(
  'burst.c',
  'dispatch.c',
  'hits.c',
  'inbox.c',
  'worker.c',
)
