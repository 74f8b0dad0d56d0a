lib_sources += files('doctor.c', 'doctor_cpus.c', 'doctor_devices.c', 'doctor_memory.c')
