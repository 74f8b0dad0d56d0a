lib_sources += files('rdrc.c')
