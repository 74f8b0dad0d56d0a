/* Replaces a file all at once: a crash or a full disk leaves the old one whole. Blocks. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

#include "base/error.h"

struct atomic_file {
	FILE *stream; /**< Write here; errors are noticed by atomic_file_commit(). */
	char *path, *temporary_path;
};

/** Starts writing PATH.tmp, creating missing directories. -EBUSY if another writer has it. */
int atomic_file_open(struct atomic_file *file, const char *path, mode_t mode, struct error *error);
/** Syncs and renames. Releases @p file whatever the outcome. */
int atomic_file_commit(struct atomic_file *file, struct error *error);
void atomic_file_abort(struct atomic_file *file);

/** Creates the directories that lead to @p path. */
int make_parent_directories(const char *path, struct error *error);
/** Where @p path leads through symbolic links, even if nothing is there yet. Release with free().
 */
char *follow_links(const char *path);
