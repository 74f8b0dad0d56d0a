unit_sources = files(
  'test_name.c',
  'test_query.c',
  'test_response.c',
)
