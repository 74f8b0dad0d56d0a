lib_sources += files('batch.c', 'buckets.c', 'fakeip_family.c', 'fakeip_pool.c', 'file.c', 'guard.c',
  'instances.c', 'layout.c', 'rdrc.c', 'saved_rdrc.c', 'scratch_copy.c', 'settings.c', 'store.c',
  'store_thread.c', 'verify.c', 'writer.c')
