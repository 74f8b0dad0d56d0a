check_dep = dependency('check', include_type: 'system')
unit_include = include_directories('.')
unit_support = static_library('unit_support', files('support/unit.c'),
  include_directories: unit_include, dependencies: [shardns_dep, check_dep])

# One program a layer: build/tests/unit/unit_LAYER. CK_RUN_SUITE=name picks one suite.
foreach layer : ['base', 'thread', 'dns', 'config', 'lists', 'policy', 'cache', 'formats', 'store',
                 'upstream', 'resolver', 'worker', 'dataplane', 'listen', 'control']
  subdir(layer)
  if unit_sources.length() > 0
    program = executable('unit_' + layer, unit_sources, link_whole: unit_support,
      include_directories: unit_include, dependencies: [shardns_dep, check_dep],
      c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()), build_by_default: false)
    test(layer, program, timeout: 300)
  endif
endforeach
