unit_sources = files(
  'test_block.c',
  'test_files.c',
  'test_ip.c',
  'test_memory_limit.c',
)
