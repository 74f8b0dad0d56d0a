lib_sources += files(
  'convert.c',
  'convert_cresky.c',
  'convert_input.c',
  'convert_output.c',
  'convert_sing_box.c',
  'convert_sing_box_rules.c',
  'convert_sing_box_sets.c',
  'convert_yaml.c',
  'name_file.c',
  'rotating_file.c',
)
