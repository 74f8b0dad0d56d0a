unit_sources = files(
  'test_records.c',
  'test_shard.c',
)
