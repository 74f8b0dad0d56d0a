/*
 * The state store: one thread that commits other threads' writes to the state file in batches.
 *
 * Each piece of state stays in memory with the thread that owns it, which remembers what changed
 * and sends it over a ring as fast as the store takes it. So no write is lost and no memory piles
 * up however slow or full the disk is, and a lost file can be written again.
 */
#pragma once

#include "base/error.h"
#include "store/batch.h"
#include "store/buckets.h"

struct doorbell;
struct store;
struct store_writer;

/**
 * Checks the file, replacing it if it is damaged. Fails if another instance has @p cache_id, if the
 * file is from a newer version or cannot be opened, or if it stays locked for @p patience_ms.
 */
int store_open(const char *path, const char *cache_id, unsigned patience_ms, struct store **store,
	       struct error *error);

/** Visits this cache ID's records in @p bucket. Before store_start() only. */
int store_read(struct store *store, enum bucket bucket, bucket_visitor *visit, void *context,
	       struct error *error);

/**
 * Whether the last run ended before it had caught up from a failure to write, so that the file may
 * lag behind by any amount. Before store_start() only.
 */
bool store_fell_behind(const struct store *store);

/** Which changes a source is to send. */
enum store_demand {
	DEMAND_PRESSING, /**< Only what a query is about to depend on: the store is resting. */
	DEMAND_USUAL,
	DEMAND_EVERYTHING, /**< Also what would otherwise wait. */
};

/** Some state, as its writer sees it. The calls come from within store_writer_pump(). */
struct store_source {
	/** The file has nothing of this source any more. */
	void (*change_all)(struct store_source *source);
	/**
	 * Adds changes until there are no more or batch_is_full().
	 * @return Whether more may be waiting.
	 */
	bool (*fill)(struct store_source *source, struct batch *batch, enum store_demand demand,
		     uint64_t now_ms);
	/** It has a lock of its own and no thread: the store pumps it after store_wake(). */
	bool pumped_by_store;
};

/** Before store_start() only. The writer lives as long as the store, and so must @p source. */
struct store_writer *store_add_writer(struct store *store, struct store_source *source);
/** Before store_start() only. @p doorbell is rung when its thread should pump or look again. */
void store_add_listener(struct store *store, struct doorbell *doorbell);
int store_start(struct store *store, struct error *error);

/**
 * Once the sources' threads have stopped: writes what is left, for at most @p patience_ms, and
 * frees the store. @return 0, or an error if something could not be written.
 */
int store_close(struct store *store, unsigned patience_ms, struct error *error);

/* For the thread that owns the source. These never block. */

/**
 * Sends at most one batch. Call it soon after a change, and when the store rings.
 * @return Whether to call again within a few milliseconds.
 */
bool store_writer_pump(struct store_writer *writer, uint64_t now_ms);
/** Within fill(): names the batch being filled. */
uint64_t store_writer_ticket(const struct store_writer *writer);
bool store_writer_has_committed(const struct store_writer *writer, uint64_t ticket);
/** Whether the file cannot be written at present, as opposed to being slow or busy. */
bool store_writer_is_failing(const struct store_writer *writer);
/** Whether this is store_close() at work, so that the source will not change again. */
bool store_writer_is_closing(const struct store_writer *writer);

/* For any thread. */

void store_wake(struct store *store);
/** Waits until every change made so far is on the disk. Not for a thread that has to pump. */
int store_sync(struct store *store, unsigned patience_ms, struct error *error);

struct store_status {
	uint64_t writes, commits;
	uint64_t failures; /**< Attempts to commit that failed. */
	uint64_t rewrites; /**< How often the file had to be written again from memory. */
	uint64_t waiting;  /**< Writes that the store holds and has not committed. */
	uint64_t file_size;
	struct error problem; /**< Why the last attempt failed; empty if it did not. */
};

void store_get_status(struct store *store, struct store_status *status);
