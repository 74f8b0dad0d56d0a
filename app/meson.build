shardns = executable('shardns',
  files(
    'main.c',
  ),
  dependencies: shardns_dep, install: true)
