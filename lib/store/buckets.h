/*
 * One cache ID's buckets within an LMDB transaction. Private to this folder, where functions that
 * work inside a transaction return LMDB's own codes; file.c turns them into the usual errors.
 */
#pragma once

#include <lmdb.h>

#include "store/layout.h"

/** The handles that one transaction can hold. */
#define BUCKETS_OPEN_MAX 4096

struct buckets {
	MDB_txn *txn;
	const char *prefix;
	MDB_dbi handles[BUCKET_UNKNOWN]; /**< 0 until opened. */
	MDB_dbi highest;                 /**< To close the handles after the transaction. */
};

static inline MDB_val lmdb_value(struct bytes bytes)
{
	return (MDB_val){ bytes.size, (void *)bytes.data };
}

static inline struct bytes lmdb_bytes(MDB_val value)
{
	return (struct bytes){ value.mv_data, value.mv_size };
}

typedef int lmdb_visitor(void *context, struct bytes key, struct bytes value);

/** Visits the records of @p handle in order, until @p visit returns other than 0. */
int lmdb_each(MDB_txn *txn, MDB_dbi handle, lmdb_visitor *visit, void *context);

/** Opens the bucket that a key of the main database names. MDB_INCOMPATIBLE if it is none. */
int lmdb_open_key(MDB_txn *txn, struct bytes key, char name[STORE_KEY_MAX + 1], MDB_dbi *handle);

/** Creates the bucket if need be. @param sub  The sub-bucket, or "". */
int buckets_open(struct buckets *buckets, enum bucket bucket, const char *sub, MDB_dbi *handle);

typedef void bucket_visitor(void *context, const char *sub, struct bytes key, struct bytes value);

/** Visits the records of @p bucket and its sub-buckets, without their seals. */
int buckets_read(struct buckets *buckets, enum bucket bucket, bucket_visitor *visit, void *context);

/**
 * Writes the format version and drops what this version does not know, sparing other IDs.
 * @param empty  Drops this ID's own data as well, except for the FakeIP reserve.
 */
int buckets_tidy(struct buckets *buckets, bool empty);
