unit_sources = files(
  'test_convert.c',
  'test_packet_cache.c',
)
