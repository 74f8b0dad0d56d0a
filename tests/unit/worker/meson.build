unit_sources = files('test_floods.c', 'test_inbox.c', 'test_rate_limit.c')
