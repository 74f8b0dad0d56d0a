/* A copy of a state file in a private temporary directory, for a run that must not change it. */
#pragma once

#include "base/error.h"

/**
 * Blocks. If @p original does not exist, neither does the copy.
 * @return The copy's path, or NULL.
 */
char *scratch_copy_new(const char *original, struct error *error);

/** Removes the copy and whatever the store put beside it, and frees @p path. It may be NULL. */
void scratch_copy_free(char *path);
