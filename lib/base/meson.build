lib_sources += files(
  'alloc.c',
  'atomic_file.c',
  'clock.c',
  'error.c',
  'hash.c',
  'hash_index.c',
  'ip.c',
  'json_text.c',
  'log.c',
  'random.c',
  'strbuf.c',
  'text_file.c',
)
