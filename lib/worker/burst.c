/*
 * The hit path. A burst goes through in stages, so that each stage's cache misses overlap and are
 * over before the next stage needs the data. All that is not a plain hit waits for the last stage.
 */
#include "worker/internal.h"

_Static_assert(WORKER_SLACK >= DNS_QUERY_SLACK, "queries are read in whole blocks");
_Static_assert(WORKER_BURST <= 32, "a burst is tracked in 32-bit masks");

struct lookup {
	union shard_identity identity;
	uint32_t hash;
	struct shard_entry *candidate;
};

static bool is_to_look_up(const struct inquiry *inquiry)
{
	return inquiry->status == DNS_QUERY_OK && inquiry->view != POLICY_VIEW_REFUSED;
}

static void parse_all(struct worker *worker, const struct packet *packets, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		struct inquiry *inquiry = &worker->burst[i];

		inquiry->view = worker_view(worker, &packets[i]);
		inquiry->disposition = DISPOSITION_HIT;
		inquiry->status =
			dns_query_parse(&inquiry->query, packets[i].message, packets[i].size);
	}
}

/* Returns the mask of the queries that are to be looked up. */
static uint32_t hash_all(struct worker *worker, uint32_t open, struct lookup *lookups)
{
	uint32_t hashed = open;

	for (; open; open &= open - 1) {
		int i = __builtin_ctz(open);
		struct inquiry *inquiry = &worker->burst[i];

		if (UNLIKELY(!is_to_look_up(inquiry))) {
			hashed &= ~(1U << i);
			continue;
		}

		const struct dns_question *question = &inquiry->query.question;
		uint16_t variant = shard_variant(inquiry->view, question->bits);

		inquiry->subject = subject_of(question);
		lookups[i].hash = shard_hash(inquiry->subject, variant);
		lookups[i].identity =
			(union shard_identity){ { question->type, variant, question->name_size,
						  worker->generation } };
		__builtin_prefetch(hash_index_home(&worker->shard.index, lookups[i].hash));
	}
	return hashed;
}

/* Returns the mask of the queries that have a candidate. */
static uint32_t probe_all(struct worker *worker, uint32_t valid, struct lookup *lookups)
{
	uint32_t found = valid;

	for (; valid; valid &= valid - 1) {
		int i = __builtin_ctz(valid);
		struct hash_probe probe = hash_index_probe(&worker->shard.index, lookups[i].hash);
		struct shard_entry *candidate = hash_index_next(&worker->shard.index, &probe);

		lookups[i].candidate = candidate;
		if (LIKELY(candidate)) {
			__builtin_prefetch(candidate, 1);
			__builtin_prefetch((const char *)candidate + CACHE_LINE);
		} else {
			found &= ~(1U << i);
			policy_prefetch(worker->policy, &worker->burst[i].query.question);
		}
	}
	return found;
}

/* Returns the mask of the queries that were answered. */
static uint32_t answer_hits(struct worker *worker, struct packet *packets, uint32_t found,
			    const struct lookup *lookups)
{
	uint32_t answered = found, now = worker->now;

	for (; found; found &= found - 1) {
		int i = __builtin_ctz(found);
		const struct dns_query *query = &worker->burst[i].query;
		struct shard_entry *entry = lookups[i].candidate;

		if (UNLIKELY(entry->identity.word != lookups[i].identity.word ||
			     !shard_entry_has_name(entry, &query->question) ||
			     now >= MIN(entry->check_at, entry->expires) ||
			     entry->countdown == 1)) {
			answered &= ~(1U << i);
			continue;
		}
		entry->countdown--;
		worker_reply(worker, &packets[i], query,
			     &(struct dns_reply){ .answer = shard_entry_answer(entry),
						  .ttl = worker_ttl_of(worker, entry, now) });
	}
	return answered;
}

static void answer_rest(struct worker *worker, struct packet *packets, uint32_t rest,
			uint32_t found)
{
	for (uint32_t absent = rest & ~found; absent; absent &= absent - 1) {
		const struct inquiry *inquiry = &worker->burst[__builtin_ctz(absent)];

		if (is_to_look_up(inquiry))
			policy_prefetch_entries(worker->policy, &inquiry->query.question);
	}
	for (; rest; rest &= rest - 1) {
		unsigned i = (unsigned)__builtin_ctz(rest);
		struct inquiry *inquiry = &worker->burst[i];

		if (!is_to_look_up(inquiry))
			dispatch_rejection(worker, &packets[i], inquiry);
		else if (!(found >> i & 1) || !hits_answer(worker, &packets[i], inquiry))
			dispatch_miss(worker, &packets[i], i);
	}
	worker_flush(worker);
}

void worker_answer(struct worker *worker, struct packet *packets, unsigned count, uint64_t now)
{
	uint32_t open = (uint32_t)((1ULL << count) - 1);
	struct lookup lookups[WORKER_BURST];

	worker_set_time(worker, now);
	parse_all(worker, packets, count);
	if (UNLIKELY(worker->is_defending))
		open &= ~defence_screen(worker, packets, count);

	uint32_t hashed = hash_all(worker, open, lookups);
	uint32_t found = probe_all(worker, hashed, lookups);
	uint32_t answered = answer_hits(worker, packets, found, lookups);
	unsigned hits = (unsigned)__builtin_popcount(answered);

	counter_add(&worker->counters.queries, count);
	counter_add(&worker->counters.cache_hits, hits);
	counter_add(&worker->counters.shard_hits, hits);
	if (UNLIKELY(answered != open))
		answer_rest(worker, packets, open & ~answered, found);
	if (LIKELY(worker_observation(worker) == OBSERVE_NOTHING))
		return;
	for (unsigned i = 0; i < count; i++)
		if (packets[i].fate != PACKET_PENDING)
			events_note_query(worker, &packets[i], &worker->burst[i], 0);
}
