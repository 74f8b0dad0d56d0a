unit_sources = files('test_outbox.c')
