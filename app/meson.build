shardns = executable('shardns',
  files(
    'check.c',
    'ctl.c',
    'main.c',
    'run.c',
  ),
  dependencies: shardns_dep, install: true)
