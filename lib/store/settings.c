#include "store/settings.h"

#include <pthread.h>

#include "base/vec.h"

struct setting {
	enum bucket bucket;
	char *key;
	struct strbuf value;
	bool present, changed;
};

struct settings {
	struct store_source source;
	struct store *store;
	pthread_mutex_t lock;
	VEC(struct setting) entries;
	enum bucket loading;
};

static struct setting *find(struct settings *settings, enum bucket bucket, const char *key)
{
	VEC_FOREACH(entry, &settings->entries)
		if (entry->bucket == bucket && strcmp(entry->key, key) == 0)
			return entry;
	return NULL;
}

static struct setting *add(struct settings *settings, enum bucket bucket, struct bytes key)
{
	VEC_PUSH(&settings->entries,
		 (struct setting){ .bucket = bucket, .key = xstrndup(key.data, key.size) });
	return &settings->entries.items[settings->entries.count - 1];
}

static void set_value(struct setting *entry, struct bytes value)
{
	strbuf_free(&entry->value);
	strbuf_add(&entry->value, value.data, value.size);
	entry->present = true;
}

static struct bytes value_of(const struct setting *entry)
{
	return (struct bytes){ strbuf_text(&entry->value), entry->value.length };
}

static void change_all(struct store_source *source)
{
	struct settings *settings = CONTAINER_OF(source, struct settings, source);

	pthread_mutex_lock(&settings->lock);
	VEC_FOREACH(entry, &settings->entries)
		entry->changed = entry->present;
	pthread_mutex_unlock(&settings->lock);
}

static bool fill(struct store_source *source, struct batch *batch, UNUSED enum store_demand demand,
		 UNUSED uint64_t now_ms)
{
	struct settings *settings = CONTAINER_OF(source, struct settings, source);

	pthread_mutex_lock(&settings->lock);
	VEC_FOREACH(entry, &settings->entries) {
		if (!entry->changed || batch_is_full(batch))
			continue;
		if (entry->present)
			batch_put(batch, entry->bucket, "", bytes_of_text(entry->key),
				  value_of(entry));
		else
			batch_delete(batch, entry->bucket, "", bytes_of_text(entry->key));
		entry->changed = false;
	}
	pthread_mutex_unlock(&settings->lock);
	batch->urgent = true;
	return batch_is_full(batch);
}

static void load_setting(void *context, UNUSED const char *sub, struct bytes key,
			 struct bytes value)
{
	struct settings *settings = context;

	set_value(add(settings, settings->loading, key), value);
}

int settings_open(struct store *store, struct settings **settings, struct error *error)
{
	static const enum bucket buckets[] = { BUCKET_SELECTED, BUCKET_GROUP_EXPAND,
					       BUCKET_CLASH_MODE, BUCKET_RULE_SET };
	struct settings *opened = xcalloc(1, sizeof(*opened));

	opened->source = (struct store_source){ change_all, fill, .pumped_by_store = true };
	opened->store = store;
	pthread_mutex_init(&opened->lock, NULL);
	for (size_t i = 0; store && i < ARRAY_SIZE(buckets); i++) {
		opened->loading = buckets[i];

		int result = store_read(store, buckets[i], load_setting, opened, error);

		if (result < 0) {
			settings_free(opened);
			return result;
		}
	}
	if (store)
		store_add_writer(store, &opened->source);
	*settings = opened;
	return 0;
}

void settings_free(struct settings *settings)
{
	if (!settings)
		return;
	VEC_FOREACH(entry, &settings->entries) {
		free(entry->key);
		strbuf_free(&entry->value);
	}
	VEC_FREE(&settings->entries);
	pthread_mutex_destroy(&settings->lock);
	free(settings);
}

bool settings_get(struct settings *settings, enum bucket bucket, const char *key,
		  struct strbuf *value)
{
	pthread_mutex_lock(&settings->lock);

	const struct setting *entry = find(settings, bucket, key);
	bool present = entry && entry->present;

	if (present)
		strbuf_add(value, strbuf_text(&entry->value), entry->value.length);
	pthread_mutex_unlock(&settings->lock);
	return present;
}

void settings_each(struct settings *settings, enum bucket bucket,
		   void (*visit)(void *context, const char *key, struct bytes value), void *context)
{
	pthread_mutex_lock(&settings->lock);
	VEC_FOREACH(entry, &settings->entries)
		if (entry->bucket == bucket && entry->present)
			visit(context, entry->key, value_of(entry));
	pthread_mutex_unlock(&settings->lock);
}

static void end_change(struct settings *settings)
{
	pthread_mutex_unlock(&settings->lock);
	if (settings->store)
		store_wake(settings->store);
}

void settings_put(struct settings *settings, enum bucket bucket, const char *key,
		  struct bytes value)
{
	pthread_mutex_lock(&settings->lock);

	struct setting *entry = find(settings, bucket, key);

	if (!entry)
		entry = add(settings, bucket, bytes_of_text(key));
	if (!entry->present || !bytes_equal(value_of(entry), value)) {
		set_value(entry, value);
		entry->changed = true;
	}
	end_change(settings);
}

void settings_prune(struct settings *settings, enum bucket bucket,
		    bool (*wanted)(const void *context, const char *key), const void *context)
{
	pthread_mutex_lock(&settings->lock);
	VEC_FOREACH(entry, &settings->entries) {
		if (entry->bucket == bucket && entry->present && !wanted(context, entry->key)) {
			strbuf_free(&entry->value);
			entry->present = false;
			entry->changed = true;
		}
	}
	end_change(settings);
}
