/* Runs LMDB code that a damaged or truncated file may crash, and comes back if it does. */
#pragma once

#include <lmdb.h>
#include <stdbool.h>

/**
 * @return False if @p work was cut short by a memory fault or one of LMDB's assertions. The
 *	environment that it used must then never be touched again, not even to close it.
 */
bool guard_run(void (*work)(void *context), void *context);

/** For mdb_env_set_assert(). */
void guard_assertion_failed(MDB_env *env, const char *message);
