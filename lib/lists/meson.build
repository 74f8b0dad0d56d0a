lib_sources += files(
  'domain_builder.c',
  'domain_matcher.c',
  'entry.c',
  'formula.c',
  'ip_set.c',
  'name_table.c',
  'pattern.c',
  'record_store.c',
)
