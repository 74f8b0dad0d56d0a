unit_sources = files(
  'test_budget.c',
  'test_records.c',
  'test_shard.c',
)
