/*
 * The hit path. A burst goes through in stages, so that each stage's cache misses overlap and are
 * over before the next stage needs the data. The stages' loops call nothing: whatever is unusual
 * is noted in a mask, with one bit for each query, and seen to afterwards.
 */
#include "cache/key_wide.h"
#include "cache/lone_reply.h"
#include "worker/internal.h"

_Static_assert(WORKER_SLACK >= DNS_QUERY_SLACK, "queries are read in whole blocks");
_Static_assert(WORKER_BURST <= 64, "a burst is tracked in 64-bit masks");

#define FOR_EACH_BIT(index, mask)                                                                  \
	for (uint64_t left = (mask), index; left && (index = __builtin_ctzll(left), true);         \
	     left &= left - 1)

#define SMALL_ANSWER 17 /* One address, packed. */

/** The candidate of a query that has none. It matches no identity. */
static const struct shard_entry no_entry = { .identity.word = UINT64_MAX };

static bool is_to_look_up(const struct parsed_query *parsed)
{
	return parsed->status == DNS_QUERY_OK && parsed->view != POLICY_VIEW_REFUSED;
}

static inline void aim(const struct worker *worker, struct lookup *lookup)
{
	const struct dns_question *question = &lookup->parsed.query.question;
	uint16_t view = lookup->parsed.view;

	lookup->hash = shard_hash(lookup->parsed.question_hash, view, question->bits);
	lookup->identity = shard_identity_of(question, view, worker->generation);
}

/*
 * Returns the mask of the queries that need parse_fully(); what it leaves of those is rubbish. Each
 * loop is a chain of dependent steps, short enough for the CPU to work on several queries at once.
 */
ALWAYS_INLINE uint64_t skim_all(enum simd_level level, struct worker *worker,
				const struct packet *packets, unsigned count)
{
	struct lookup *const end = worker->burst + count;
	const struct packet *packet = packets;
	uint64_t unusual = 0;

	for (struct lookup *lookup = worker->burst; lookup < end; lookup++, packet++)
		if (UNLIKELY(!dns_query_skim(level, &lookup->parsed.query, packet->message,
					     packet->size)))
			unusual |= 1ULL << (packet - packets);
	for (struct lookup *lookup = worker->burst; lookup < end; lookup++)
		lookup->parsed.question_hash =
			hash_short_question(level, &lookup->parsed.query.question);
	packet = packets;
	for (struct lookup *lookup = worker->burst; lookup < end; lookup++, packet++) {
		lookup->parsed.view = worker_view(worker, packet);
		lookup->parsed.status = DNS_QUERY_OK;
		lookup->parsed.disposition = DISPOSITION_HIT;
		if (UNLIKELY(lookup->parsed.view == POLICY_VIEW_REFUSED))
			unusual |= 1ULL << (packet - packets);
		aim(worker, lookup);
	}
	return unusual;
}

SIMD_VERSIONS(uint64_t, skim_all,
	      (struct worker * worker, const struct packet *packets, unsigned count), worker,
	      packets, count)

static void parse_fully(struct worker *worker, const struct packet *packets, uint64_t unusual)
{
	FOR_EACH_BIT(i, unusual) {
		struct lookup *lookup = &worker->burst[i];
		struct parsed_query *parsed = &lookup->parsed;

		parsed->status =
			dns_query_parse(&parsed->query, packets[i].message, packets[i].size);
		lookup->identity.word = 0;
		if (is_to_look_up(parsed)) {
			parsed->question_hash = hash_question(&parsed->query.question);
			aim(worker, lookup);
		}
	}
}

/* Returns the mask of the @p skimmed queries that were not what they seemed. */
static uint64_t find_misread(const struct worker *worker, uint64_t skimmed)
{
	uint64_t misread = 0;

	FOR_EACH_BIT(i, skimmed)
		if (UNLIKELY(!dns_skim_holds(&worker->burst[i].parsed.query.question)))
			misread |= 1ULL << i;
	return misread;
}

/* Returns the mask of the queries that were turned away. */
static uint64_t screen_all(struct worker *worker, struct packet *packets, unsigned count)
{
	uint64_t turned_away = defence_screen(worker, packets, count);

	for (unsigned i = 0; i < count; i++)
		if (turned_away >> i & 1 || !is_to_look_up(&worker->burst[i].parsed))
			worker->burst[i].identity.word = 0;
	return turned_away;
}

ALWAYS_INLINE void look_up_all(struct worker *worker, unsigned count)
{
	const struct ref_index index = worker->shard.index;
	struct lookup *const end = worker->burst + count;

	for (const struct lookup *lookup = worker->burst; lookup < end; lookup++)
		__builtin_prefetch(ref_index_home(&index, lookup->hash));
	for (struct lookup *lookup = worker->burst; lookup < end; lookup++) {
		struct ref_cursor seek = ref_index_seek(&index, lookup->hash);
		slab_ref ref = ref_index_next(&index, &seek);

		lookup->candidate =
			ref ? slabs_at(&worker->shard.slabs, ref) : (struct shard_entry *)&no_entry;
	}
	for (const struct lookup *lookup = worker->burst; lookup < end; lookup++) {
		const struct shard_entry *candidate = lookup->candidate;

		__builtin_prefetch(candidate);
		__builtin_prefetch((const char *)candidate + CACHE_LINE);
		__builtin_prefetch(candidate->data + lookup->identity.name_size + SMALL_ANSWER - 1);
	}
}

/* Whether the candidate is the answer, and has no bookkeeping due. */
ALWAYS_INLINE bool is_plain_hit(enum simd_level level, const struct lookup *lookup, uint32_t now)
{
	const struct dns_question *question = &lookup->parsed.query.question;
	const struct shard_entry *entry = lookup->candidate;

	return entry->identity.word == lookup->identity.word &&
	       question->name_size <= BLOCK_BYTES &&
	       block_equal(level, entry->data, question->name, question->name_size) &&
	       now < entry->check_at && now < entry->expires && entry->countdown > 1;
}

static void answer_at_length(struct worker *worker, struct packet *packets, uint64_t hits)
{
	FOR_EACH_BIT(i, hits) {
		const struct shard_entry *entry = worker->burst[i].candidate;

		worker_reply(
			worker, &packets[i], &worker->burst[i].parsed.query,
			&(struct dns_reply){ .answer = shard_entry_answer(entry),
					     .ttl = worker_ttl_of(worker, entry, worker->now) });
	}
}

/* The header has only the low bits of an extended code. */
static unsigned rcode_of(const struct packet *reply, enum dns_query_status status)
{
	unsigned low_bits = load_be16(reply->message + DNS_AT_FLAGS) & DNS_RCODE_MASK;

	if (LIKELY(status < DNS_QUERY_BADVERS) || low_bits == DNS_REFUSED)
		return low_bits;
	if (status == DNS_QUERY_BADVERS)
		return DNS_BADVERS;
	return low_bits == (DNS_BADCOOKIE & DNS_RCODE_MASK) ? DNS_BADCOOKIE : low_bits;
}

/* Short hits are counted as they are answered, and late replies by events_note_late(). */
static void tally_rest(struct worker *worker, const struct packet *packets, uint64_t rest)
{
	struct tallies *tallies = &worker->counters.tallies;

	FOR_EACH_BIT(i, rest) {
		const struct parsed_query *parsed = &worker->burst[i].parsed;

		if (parsed->query.question.name_size > 0)
			tally_type(tallies, parsed->query.question.type);
		if (packets[i].fate == PACKET_REPLY)
			tally_rcode(tallies, rcode_of(&packets[i], parsed->status));
	}
}

/* Returns the mask of the queries that were not plain hits. */
ALWAYS_INLINE uint64_t answer_hits(enum simd_level level, struct worker *worker,
				   struct packet *packets, unsigned count)
{
	const struct lookup *lookup = worker->burst;
	const uint32_t now = worker->now;
	const uint16_t edns_size = worker->settings.edns_size;
	uint64_t rest = 0, lengthy = 0;
	unsigned whole = 0;

	look_up_all(worker, count);
	for (struct packet *packet = packets; packet < packets + count; packet++, lookup++) {
		const struct dns_query *query = &lookup->parsed.query;
		struct shard_entry *entry = lookup->candidate;

		if (UNLIKELY(!is_plain_hit(level, lookup, now))) {
			rest |= 1ULL << (packet - packets);
			continue;
		}

		const struct packed_answer *packed =
			(const struct packed_answer *)(entry->data + query->question.name_size);
		const struct dns_answer *answer = packed_answer_whole(packed);
		uint32_t ttl = worker_ttl_of(worker, entry, now);

		entry->countdown--;
		packet->fate = PACKET_REPLY;
		/* A held SERVFAIL has a reason, so it is counted on the long way. */
		if (LIKELY(packed->lone_size && !query->reply_options)) {
			tally(&worker->counters.tallies.types[(uint8_t)query->question.type]);
			packet->size = (uint16_t)lone_record_write_reply(packet->message, query,
									 packed, ttl, edns_size);
		} else if (!packed->lone_size && dns_reply_is_short(query, answer)) {
			packet->size = (uint16_t)dns_write_short_reply(packet->message, query,
								       answer, ttl, edns_size);
			tally_type(&worker->counters.tallies, query->question.type);
			tally_rcode(&worker->counters.tallies, answer->rcode);
			whole++;
		} else {
			lengthy |= 1ULL << (packet - packets);
		}
	}
	/* The others were lone records. */
	counter_add(&worker->counters.tallies.rcodes[DNS_NOERROR],
		    count - whole - (unsigned)__builtin_popcountll(rest | lengthy));
	if (UNLIKELY(lengthy)) {
		answer_at_length(worker, packets, lengthy);
		tally_rest(worker, packets, lengthy);
	}
	return rest;
}

SIMD_VERSIONS(uint64_t, answer_hits,
	      (struct worker * worker, struct packet *packets, unsigned count), worker, packets,
	      count)

/* @p reread have been parsed again since their candidates were chosen. */
static void answer_rest(struct worker *worker, struct packet *packets, uint64_t rest,
			uint64_t reread)
{
	struct suffix_lookup *next = worker->suffixes;
	struct suffix_lookups suffixes[WORKER_BURST];
	uint64_t absent = 0;

	FOR_EACH_BIT(i, rest & ~reread) {
		const struct lookup *lookup = &worker->burst[i];

		if (lookup->candidate == &no_entry && is_to_look_up(&lookup->parsed)) {
			suffixes[i] = policy_plan_lookups(worker->policy,
							  &lookup->parsed.query.question, next);
			next += suffixes[i].count;
			absent |= 1ULL << i;
		}
	}
	policy_prefetch_lookups(
		worker->policy,
		(struct suffix_lookups){ worker->suffixes, (size_t)(next - worker->suffixes) });
	FOR_EACH_BIT(i, rest) {
		struct parsed_query *parsed = &worker->burst[i].parsed;

		if (absent >> i & 1)
			dispatch_miss(worker, &packets[i], i, &suffixes[i]);
		else if (!is_to_look_up(parsed))
			dispatch_rejection(worker, &packets[i], parsed);
		else if (!hits_answer(worker, &packets[i], parsed))
			dispatch_miss(worker, &packets[i], i, NULL);
	}
}

void worker_answer(struct worker *worker, struct packet *packets, unsigned count, uint64_t now)
{
	const uint64_t all = count < 64 ? (1ULL << count) - 1 : UINT64_MAX;
	uint64_t turned_away = 0;

	worker_set_time(worker, now);
	if (UNLIKELY(worker->tap))
		worker->tap->queries(worker->tap, worker->source, packets, count);

	uint64_t unusual = SIMD_CALL(worker->simd, skim_all, worker, packets, count);
	uint64_t unchecked = all & ~unusual;

	/* The defence replies before any look-up, so it needs every name checked. */
	if (UNLIKELY(worker->is_defending)) {
		unusual |= find_misread(worker, unchecked);
		unchecked = 0;
	}
	parse_fully(worker, packets, unusual);
	if (UNLIKELY(worker->is_defending))
		turned_away = screen_all(worker, packets, count);

	uint64_t rest = SIMD_CALL(worker->simd, answer_hits, worker, packets, count);
	unsigned hits = count - (unsigned)__builtin_popcountll(rest);

	worker->queries_since_poll += count;
	floods_note_burst(worker, count, count - hits);
	counter_add(&worker->counters.queries, count);
	counter_add(&worker->counters.cache_hits, hits);
	counter_add(&worker->counters.shard_hits, hits);
	if (UNLIKELY(rest)) {
		uint64_t misread = find_misread(worker, rest & unchecked);

		parse_fully(worker, packets, misread);
		answer_rest(worker, packets, rest & ~turned_away, misread);
		tally_rest(worker, packets, rest);
	}
	if (UNLIKELY(worker->settings.rotate_addresses))
		rotation_apply(worker, packets, count);
	if (UNLIKELY(worker->has_unsent))
		worker_flush_or_gather(worker, count);
	if (UNLIKELY(worker->tap))
		worker->tap->replies(worker->tap, packets, count);
	if (LIKELY(worker_observation(worker) == OBSERVE_NOTHING))
		return;
	for (unsigned i = 0; i < count; i++)
		if (packets[i].fate != PACKET_PENDING)
			events_note_query(worker, &packets[i], &worker->burst[i].parsed, 0);
}
