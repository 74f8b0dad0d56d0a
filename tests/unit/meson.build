unit_include = include_directories('.')
unit_support = static_library('unit_support', files('support/unit.c'),
  include_directories: unit_include, dependencies: [app_dep, check_dep])
all_modules = static_library('all_modules', files('support/all_modules.c'), dependencies: app_dep)

# One program a folder: build/tests/unit/unit_FOLDER. CK_RUN_SUITE=name picks one suite.
foreach folder : layers + modules + ['convert', 'doctor', 'replay']
  if import('fs').is_dir(folder)
    subdir(folder)
    # The listeners' tests bring a worker of their own, so they cannot link the server.
    support = folder == 'listen' ? [unit_support] : [unit_support, all_modules]
    program = executable('unit_' + folder, unit_sources, link_whole: support,
      include_directories: unit_include, dependencies: [app_dep, check_dep],
      c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()), build_by_default: false)
    # The longest starts first, so that the others run beside it.
    test(folder, program, timeout: 600, env: {'CK_EXCLUDE_TAGS': 'public_data'},
      priority: folder == 'replay' ? 1 : 0)
    # Apart from the rest, so that meson shows them as skipped where the data is absent.
    if folder in ['config', 'lists']
      test(folder + '_public_data', program, timeout: 300, env: {'CK_INCLUDE_TAGS': 'public_data'})
    endif
  endif
endforeach
