shardns = executable('shardns',
  files(
    'check.c',
    'convert.c',
    'ctl.c',
    'main.c',
    'run.c',
  ),
  dependencies: shardns_dep, install: true)
