unit_sources = files(
  'test_cache_file.c',
  'test_convert.c',
  'test_domain_cache.c',
  'test_packet_cache.c',
)
