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
  # It must outrun the reflector. CPUs without PREFETCHW pass over it.
  c_args: ['-DDEVICE_BURST=128', '-mprfchw', '-flto'], link_args: ['-flto'],
  include_directories: bench_include, dependencies: shardns_dep)
