lib_sources += files(
  'budget.c',
  'cache_access.c',
  'commands_cache.c',
  'commands_core.c',
  'commands_policy.c',
  'features.c',
  'figures.c',
  'privileges.c',
  'reload.c',
  'resolver_thread.c',
  'server.c',
)
