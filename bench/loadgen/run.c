#include "loadgen/run.h"

#include <rte_cycles.h>
#include <rte_pause.h>

#include "base/alloc.h"
#include "loadgen/neighbour.h"

#define PREFETCH_BYTES_AHEAD 4096
#define PAUSES_BETWEEN_POLLS 16
#define QUEUED_LEAST 32
#define EXPIRY_SCANS_PER_TIMEOUT 8
/* After a stall of our own, no more than this is sent at once: a flood would measure the stall. */
#define CATCH_UP_MAX 64
#define CATCH_UP_AFTER_NAP 256
/* A generator that shares its CPU stalls often, and makes up the rest at this much of its rate. */
#define CATCH_UP_PACE 1.25

/* A query that waits for its reply. Its index is the query's ID. */
struct slot {
	const struct query *query; /* NULL when free. */
	uint64_t sent_at;
	uint32_t serial;
};

struct run {
	struct wire *wire;
	const struct path *path;
	struct workload *workload;
	struct upstream *upstream;
	struct run_plan plan;
	struct run_result *result;
	uint32_t serial;
	bool is_behind, has_flood;

	struct slot *slots;
	uint16_t *free_ids;
	uint32_t slot_count, free_count;

	uint64_t timeout, next_expiry;
	uint64_t patience, last_stirred;            /* For nudges. */
	double interval, least_interval, next_send; /* For a fixed rate; from `started`. */
	uint64_t started;
};

static void release_slot(struct run *run, uint16_t id)
{
	run->slots[id].query = NULL;
	run->free_ids[run->free_count++] = id;
}

static unsigned send_burst(struct run *run, unsigned count, uint64_t now)
{
	struct frame frames[WIRE_BURST];

	if (count == 0 || (count = run->wire->lend(run->wire, frames, count)) == 0)
		return 0;

	const uint16_t *ids = run->free_ids + run->free_count - 1;
	const struct query *query = run->workload->next;
	const uint32_t serial = run->serial;

	for (unsigned i = 0; i < count; i++, query = workload_after(run->workload, query)) {
		uint16_t id = *(ids - i);

		__builtin_prefetch((const uint8_t *)query + PREFETCH_BYTES_AHEAD);
		__builtin_prefetch((const uint8_t *)query + PREFETCH_BYTES_AHEAD + CACHE_LINE);
		run->slots[id] = (struct slot){ query, now, serial + i };
		query_emit(query, id, serial + i, frames[i].bytes);
		frames[i].size = query->size;
	}

	unsigned sent = run->wire->send(run->wire, frames, count);

	run->workload->next = sent < count ? run->slots[*(ids - sent)].query : query;
	for (unsigned i = sent; i < count; i++)
		run->slots[*(ids - i)].query = NULL;
	run->free_count -= sent;
	run->serial += sent;
	run->result->sent += sent;
	run->next_send += sent * run->least_interval;
	return sent;
}

/* A flood takes no slots, so a server that leaves it unanswered does not slow it down. */
static unsigned send_flood_burst(struct run *run, unsigned count, uint64_t now)
{
	struct frame frames[WIRE_BURST];
	const struct query *queries[WIRE_BURST], *query = run->workload->next;
	uint32_t free_count = run->free_count;

	if (count == 0 || (count = run->wire->lend(run->wire, frames, count)) == 0)
		return 0;
	for (unsigned i = 0; i < count; i++, query = workload_after(run->workload, query)) {
		query_emit(query,
			   query->part == PART_FLOOD ? FLOOD_ID : run->free_ids[--free_count],
			   run->serial + i, frames[i].bytes);
		frames[i].size = query->size;
		queries[i] = query;
	}

	unsigned sent = run->wire->send(run->wire, frames, count);

	for (unsigned i = 0; i < sent; i++, run->serial++) {
		run->result->parts[queries[i]->part].sent++;
		if (queries[i]->part != PART_FLOOD)
			run->slots[run->free_ids[--run->free_count]] =
				(struct slot){ queries[i], now, run->serial };
	}
	run->workload->next = sent < count ? queries[sent] : query;
	run->result->sent += sent;
	run->next_send += sent * run->least_interval;
	return sent;
}

static void count_part(struct part_result *part, const struct datagram *reply, bool is_correct)
{
	if (is_correct)
		part->correct++;
	else if (reply_is_failure(reply))
		part->failed++;
	else
		part->wrong++;
}

static void judge_reply(struct run *run, const struct datagram *reply, uint64_t now)
{
	struct slot *slot = reply->id < run->slot_count ? &run->slots[reply->id] : NULL;

	if (!slot || !slot->query || reply->port != query_port(slot->serial)) {
		if (run->has_flood && reply->id == FLOOD_ID)
			count_part(&run->result->parts[PART_FLOOD], reply, false);
		else
			run->result->unmatched++;
		return;
	}

	bool is_correct = reply_is_correct(reply, slot->query, slot->serial, run->plan.expectation);

	if (UNLIKELY(run->has_flood))
		count_part(&run->result->parts[slot->query->part], reply, is_correct);
	if (is_correct) {
		run->result->correct++;
		histogram_add(&run->result->latency, now - slot->sent_at);
	} else {
		run->result->wrong++;
	}
	release_slot(run, reply->id);
}

static void judge_burst(struct run *run, const struct frame *frames, unsigned count, uint64_t now)
{
	for (unsigned i = 0; i < count; i++) {
		struct datagram reply;

		if (LIKELY(datagram_parse(frames[i].bytes, frames[i].size, &reply) &&
			   reply.source_port == DNS_PORT_NUMBER))
			judge_reply(run, &reply, now);
		else if (!run->upstream || !upstream_take(run->upstream, &frames[i], now))
			neighbour_answer(run->wire, run->path, &frames[i]);
	}
}

static void expire_slots(struct run *run, uint64_t now)
{
	run->next_expiry = now + run->timeout / EXPIRY_SCANS_PER_TIMEOUT;
	for (uint32_t id = 0; id < run->slot_count; id++) {
		if (run->slots[id].query && now > run->slots[id].sent_at + run->timeout) {
			run->result->lost++;
			release_slot(run, id);
		}
	}
}

static uint64_t due_by(double next, double interval, double elapsed)
{
	return elapsed < next ? 0 : 1 + (elapsed - next) / interval;
}

static uint64_t queries_due(struct run *run, uint64_t now)
{
	if (!run->plan.rate)
		return WIRE_BURST;

	double elapsed = (double)(now - run->started);
	unsigned most = run->plan.nap_us ? CATCH_UP_AFTER_NAP : CATCH_UP_MAX;

	run->next_send = MAX(run->next_send, elapsed - most * run->least_interval);
	return MIN(due_by(run->next_send, run->least_interval, elapsed),
		   due_by((double)run->result->sent * run->interval, run->interval, elapsed));
}

static void rest(const struct run *run)
{
	if (run->plan.nap_us) {
		rte_delay_us_sleep(run->plan.nap_us);
		return;
	}
	/* Each poll of a memif takes a cache line from the server, which no NIC's peer could do. */
	for (int i = 0; i < PAUSES_BETWEEN_POLLS; i++)
		rte_pause();
}

/*
 * Without zero-copy, Linux sends 32 frames of an AF_XDP socket for each system call. dnsdist makes
 * one and sleeps, and so keeps the rest of its replies until another frame wakes it.
 */
static void nudge_if_silent(struct run *run, bool has_moved, uint64_t now)
{
	struct frame frame;

	if (!has_moved && now - run->last_stirred < run->patience)
		return;
	run->last_stirred = now;
	if (has_moved || run->wire->lend(run->wire, &frame, 1) == 0)
		return;
	query_emit_discard(run->workload->first, frame.bytes);
	frame.size = run->workload->first->size;
	run->wire->send(run->wire, &frame, 1);
}

/* The queries that wait for the server, and not for the upstream's delay to pass. */
static uint32_t count_waiting(const struct run *run)
{
	uint32_t waiting = run->slot_count - run->free_count;

	if (run->upstream && run->upstream->delay)
		waiting -= MIN(waiting, run->upstream->held);
	return waiting;
}

/* Sends at most @p most queries and reads some replies. @return Whether anything moved. */
static bool step(struct run *run, uint64_t most, uint64_t now)
{
	struct frame replies[WIRE_BURST];
	unsigned received = run->wire->receive(run->wire, replies);
	uint64_t due = queries_due(run, now), arrived = received ? rte_rdtsc() : now;
	uint32_t waiting = count_waiting(run);
	uint32_t room = MIN(run->free_count, run->plan.window - MIN(waiting, run->plan.window));

	/* After a full burst more replies may wait here, and only the rest are at the server. */
	run->is_behind = received == WIRE_BURST || waiting < received + QUEUED_LEAST;

	/* Sending comes between, to hide the time that the replies take to reach this CPU. */
	unsigned count = MIN(MIN(most, due), MIN(room, WIRE_BURST));
	unsigned moved =
		received + (UNLIKELY(run->has_flood) ? send_flood_burst(run, count, arrived)
						     : send_burst(run, count, arrived));

	judge_burst(run, replies, received, arrived);
	if (run->upstream)
		moved += upstream_work(run->upstream, arrived);
	if (UNLIKELY(run->patience))
		nudge_if_silent(run, moved > 0, now);
	/* At a fixed rate something is nearly always due, so a nap cannot wait for idleness. */
	if (moved == 0 || (run->plan.rate && run->plan.nap_us && moved < WIRE_BURST))
		rest(run);
	if (now >= run->next_expiry)
		expire_slots(run, now);
	return moved > 0;
}

static void note_elapsed(struct run *run)
{
	run->result->elapsed = rte_rdtsc() - run->started;
	run->result->on_time = run->result->correct;
}

static void send_all(struct run *run)
{
	const struct run_plan *plan = &run->plan;
	uint64_t total =
		plan->passes ? (uint64_t)plan->passes * run->workload->choice.names : UINT64_MAX;
	uint64_t duration = plan->passes ? UINT64_MAX : rte_get_tsc_hz() / 1000 * plan->duration_ms;
	uint64_t now = run->started = rte_rdtsc(), last_moved = now;

	/* The last test ends a run whose wire has stopped taking frames. */
	while (run->result->sent < total && now - run->started < duration &&
	       now - last_moved < rte_get_tsc_hz() + 10 * run->timeout) {
		uint64_t before = now;
		bool moved = step(run, total - run->result->sent, now);

		now = rte_rdtsc();
		if (moved)
			last_moved = now;
		else
			run->result->idle += now - before;
		if (run->is_behind)
			run->result->behind += now - before;
	}
	note_elapsed(run);
}

void run_load(struct generator *generator, const struct run_plan *plan, struct run_result *result)
{
	bool has_delay = generator->upstream && generator->upstream->delay;
	uint32_t slot_count = has_delay ? RUN_WINDOW_MAX : plan->window;
	struct run run = {
		.wire = generator->wire,
		.path = &generator->path,
		.workload = &generator->workload,
		.upstream = generator->upstream,
		.plan = *plan,
		.result = result,
		.serial = generator->serial,
		.has_flood = generator->workload.choice.kind == WORKLOAD_FLOOD,
		.slots = xcalloc(slot_count, sizeof(*run.slots)),
		.free_ids = xcalloc(slot_count, sizeof(*run.free_ids)),
		.timeout = rte_get_tsc_hz() / 1000 * plan->timeout_ms,
		.patience = rte_get_tsc_hz() / 1000 * plan->nudge_us / 1000,
		.interval = plan->rate ? (double)rte_get_tsc_hz() / plan->rate : 0,
	};

	run.slot_count = MIN(slot_count, run.has_flood ? FLOOD_ID : (uint32_t)RUN_WINDOW_MAX);
	run.least_interval = run.interval / (plan->nap_us ? CATCH_UP_PACE : 1);
	memset(result, 0, sizeof(*result));
	for (uint32_t id = run.slot_count; id-- > 0;)
		release_slot(&run, id);

	send_all(&run);
	while (run.free_count < run.slot_count)
		step(&run, 0, rte_rdtsc());
	if (plan->passes)
		note_elapsed(&run);

	generator->serial = run.serial;
	free(run.slots);
	free(run.free_ids);
}

bool run_upstream(struct generator *generator)
{
	struct frame frames[WIRE_BURST];
	unsigned count = generator->wire->receive(generator->wire, frames);
	uint64_t now = rte_rdtsc();

	for (unsigned i = 0; i < count; i++)
		if (!upstream_take(generator->upstream, &frames[i], now))
			neighbour_answer(generator->wire, &generator->path, &frames[i]);
	return count + upstream_work(generator->upstream, now) > 0;
}
