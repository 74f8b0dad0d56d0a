unit_sources = files('test_threads.c')
