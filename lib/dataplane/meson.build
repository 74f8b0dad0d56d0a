lib_sources += files('cpu_plan.c', 'dataplane.c', 'device.c', 'eal.c', 'frame.c', 'host_link.c',
                     'kernel_path.c', 'netlink.c', 'port.c', 'queue.c', 'rx_socket.c',
                     'sysfs.c', 'tap.c')
