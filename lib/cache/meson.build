lib_sources += files(
  'record_heap.c',
  'records.c',
  'rule_cache.c',
  'shard.c',
)
