unit_sources = files('test_files.c', 'test_ip.c')
