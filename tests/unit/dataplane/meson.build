unit_sources = files('sample_frame.c', 'test_cpu_plan.c', 'test_device.c', 'test_frame.c',
                     'test_mbuf.c')
