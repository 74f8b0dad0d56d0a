/* Keeps rejected-response tables in the store. Each is pumped by the thread that owns its table. */
#pragma once

#include "store/rdrc.h"
#include "store/store.h"

struct saved_rdrc;

/** Chooses the table that @p name belongs in. */
typedef struct rdrc *rdrc_chooser(void *context, const uint8_t *name);

/** Starts writing the changes of @p table to @p store, which has not started. */
struct saved_rdrc *saved_rdrc_new(struct store *store, struct rdrc *table);
/** After store_close(). The table stays. */
void saved_rdrc_free(struct saved_rdrc *saved);

/** Fills the tables, which all have their saved_rdrc by now, before the store starts. */
int saved_rdrc_load(struct store *store, rdrc_chooser *choose, void *context, uint64_t now_ms,
		    struct error *error);

/** As store_writer_pump(). */
bool saved_rdrc_pump(struct saved_rdrc *saved, uint64_t now_ms);
