#include "store/buckets.h"

#include "base/vec.h"

int lmdb_each(MDB_txn *txn, MDB_dbi handle, lmdb_visitor *visit, void *context)
{
	MDB_cursor *cursor;
	MDB_val key, value;
	int code = mdb_cursor_open(txn, handle, &cursor);

	if (code != 0)
		return code;
	do {
		code = mdb_cursor_get(cursor, &key, &value, MDB_NEXT);
		if (code == MDB_NOTFOUND) {
			code = 0;
			break;
		}
	} while (code == 0 && (code = visit(context, lmdb_bytes(key), lmdb_bytes(value))) == 0);
	mdb_cursor_close(cursor);
	return code;
}

int lmdb_open_key(MDB_txn *txn, struct bytes key, char name[STORE_KEY_MAX + 1], MDB_dbi *handle)
{
	if (key.size == 0 || key.size > STORE_KEY_MAX || memchr(key.data, 0, key.size))
		return MDB_INCOMPATIBLE;
	memcpy(name, key.data, key.size);
	name[key.size] = '\0';
	return mdb_dbi_open(txn, name, 0, handle);
}

static int each_main_key(MDB_txn *txn, lmdb_visitor *visit, void *context)
{
	MDB_dbi main_handle;
	int code = mdb_dbi_open(txn, NULL, 0, &main_handle);

	return code != 0 ? code : lmdb_each(txn, main_handle, visit, context);
}

static int create_named(struct buckets *buckets, const char *name, MDB_dbi *handle)
{
	int code = mdb_dbi_open(buckets->txn, name, MDB_CREATE, handle);

	if (code == 0)
		buckets->highest = MAX(buckets->highest, *handle);
	return code;
}

int buckets_open(struct buckets *buckets, enum bucket bucket, const char *sub, MDB_dbi *handle)
{
	char name[STORE_KEY_MAX + 1];

	*handle = buckets->handles[bucket];
	if (*handle)
		return 0;
	if (!layout_name(buckets->prefix, bucket, sub, name))
		return MDB_BAD_VALSIZE;

	int code = create_named(buckets, name, handle);

	if (code == 0 && !*sub)
		buckets->handles[bucket] = *handle;
	return code;
}

struct reading {
	struct buckets *buckets;
	enum bucket bucket;
	const char *sub;
	bucket_visitor *visit;
	void *context;
};

static int read_record(void *context, struct bytes key, struct bytes value)
{
	const struct reading *reading = context;

	if (layout_is_sealed(reading->bucket)) {
		if (value.size < STORE_SEAL_SIZE)
			return MDB_CORRUPTED;
		value.size -= STORE_SEAL_SIZE;
	}
	reading->visit(reading->context, reading->sub, key, value);
	return 0;
}

static int read_if_wanted(void *context, struct bytes key, UNUSED struct bytes value)
{
	struct reading reading = *(struct reading *)context;
	MDB_txn *txn = reading.buckets->txn;
	char name[STORE_KEY_MAX + 1];
	MDB_dbi handle;
	int code = lmdb_open_key(txn, key, name, &handle);

	if (code != 0)
		return code == MDB_INCOMPATIBLE ? 0 : code;

	struct bucket_name parts = layout_parse(name);

	reading.sub = parts.sub;
	if (parts.bucket == reading.bucket &&
	    bytes_equal(parts.prefix, bytes_of_text(reading.buckets->prefix)))
		code = lmdb_each(txn, handle, read_record, &reading);
	mdb_dbi_close(mdb_txn_env(txn), handle);
	return code;
}

int buckets_read(struct buckets *buckets, enum bucket bucket, bucket_visitor *visit, void *context)
{
	struct reading reading = { buckets, bucket, "", visit, context };

	return each_main_key(buckets->txn, read_if_wanted, &reading);
}

static bool is_unwanted(const struct buckets *buckets, const char *name, bool empty)
{
	struct bucket_name parts = layout_parse(name);
	bool ours = bytes_equal(parts.prefix, bytes_of_text(buckets->prefix));

	if (parts.bucket == BUCKET_UNKNOWN)
		return (ours || parts.prefix.size == 0) && strcmp(name, STORE_FORMAT_BUCKET) != 0;
	return ours && empty && parts.bucket != BUCKET_FAKEIP_METADATA;
}

static int drop_if_unwanted(struct buckets *buckets, MDB_dbi main_handle, MDB_val *key, bool empty)
{
	char name[STORE_KEY_MAX + 1];
	MDB_dbi handle;
	int code = lmdb_open_key(buckets->txn, lmdb_bytes(*key), name, &handle);

	if (code == MDB_INCOMPATIBLE)
		return mdb_del(buckets->txn, main_handle, key, NULL);
	if (code != 0)
		return code;
	if (is_unwanted(buckets, name, empty))
		return mdb_drop(buckets->txn, handle, 1);
	mdb_dbi_close(mdb_txn_env(buckets->txn), handle);
	return 0;
}

struct key_list {
	VEC(MDB_val) keys;
};

static int collect_key(void *context, struct bytes key, UNUSED struct bytes value)
{
	struct key_list *list = context;

	VEC_PUSH(&list->keys, (MDB_val){ key.size, xmemdup(key.data, key.size) });
	return 0;
}

static int write_version(struct buckets *buckets)
{
	uint8_t version[4];
	MDB_val key = lmdb_value(bytes_of_text(STORE_FORMAT_KEY));
	MDB_val value = { sizeof(version), version };
	MDB_dbi handle;
	int code = create_named(buckets, STORE_FORMAT_BUCKET, &handle);

	store_be32(version, STORE_FORMAT_VERSION);
	return code != 0 ? code : mdb_put(buckets->txn, handle, &key, &value, 0);
}

int buckets_tidy(struct buckets *buckets, bool empty)
{
	struct key_list list = { 0 };
	MDB_dbi main_handle;
	int code = mdb_dbi_open(buckets->txn, NULL, 0, &main_handle);

	if (code == 0)
		code = lmdb_each(buckets->txn, main_handle, collect_key, &list);
	VEC_FOREACH(key, &list.keys) {
		if (code == 0)
			code = drop_if_unwanted(buckets, main_handle, key, empty);
		free(key->mv_data);
	}
	VEC_FREE(&list.keys);
	return code != 0 ? code : write_version(buckets);
}
