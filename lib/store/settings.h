/*
 * The small state that the control side changes: selections, expand state, the mode and downloaded
 * lists. A table in memory that the store, if there is one, keeps a copy of. Any thread.
 */
#pragma once

#include "store/store.h"

struct settings;

/** Loads what @p store has; it has not started, and may be NULL. */
int settings_open(struct store *store, struct settings **settings, struct error *error);
/** After store_close(). */
void settings_free(struct settings *settings);

/** Appends the value to @p value. @return Whether there is one. */
bool settings_get(struct settings *settings, enum bucket bucket, const char *key,
		  struct strbuf *value);
void settings_put(struct settings *settings, enum bucket bucket, const char *key,
		  struct bytes value);

/** @p visit must not use the table. */
void settings_each(struct settings *settings, enum bucket bucket,
		   void (*visit)(void *context, const char *key, struct bytes value),
		   void *context);

/** Removes the keys of @p bucket that @p wanted, which must not use the table, turns down. */
void settings_prune(struct settings *settings, enum bucket bucket,
		    bool (*wanted)(const void *context, const char *key), const void *context);
