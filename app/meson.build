shardns = executable('shardns',
  files(
    'check.c',
    'convert.c',
    'ctl.c',
    'main.c',
    'packet_cache.c',
    'run.c',
  ),
  dependencies: shardns_dep, install: true)
