bench_include = include_directories('.')

executable('reflector', files('device.c', 'reflector.c'),
  include_directories: bench_include, dependencies: shardns_dep)

executable('loadgen',
  files(
    'device.c',
    'loadgen/frame.c',
    'loadgen/main.c',
    'loadgen/names.c',
    'loadgen/neighbour.c',
    'loadgen/options.c',
    'loadgen/run.c',
    'loadgen/workload.c',
  ),
  include_directories: bench_include, dependencies: shardns_dep)
