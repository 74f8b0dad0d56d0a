shardns = executable('shardns',
  files(
    'check.c',
    'convert.c',
    'ctl.c',
    'doctor.c',
    'main.c',
    'packet_cache.c',
    'run.c',
    'top.c',
    'top_screen.c',
    'top_watch.c',
  ),
  dependencies: [shardns_dep, dependency('ncursesw', include_type: 'system')], install: true)
