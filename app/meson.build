shardns = executable('shardns',
  files(
    'ctl.c',
    'main.c',
  ),
  dependencies: shardns_dep, install: true)
