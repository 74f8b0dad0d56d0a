lib_sources += files(
  'ip_set.c',
)
