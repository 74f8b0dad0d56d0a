/*
 * Each turn of the loop takes a burst from the device, lets the worker write replies over the
 * queries, and sends those buffers back. A query that must wait leaves only its headers with the
 * worker, and its reply gets a new buffer. Frames for and from the kernel are copied through rings,
 * so no buffer ever leaves this thread. Whatever is not needed in every turn, such as reading the
 * clock, is done at intervals of CHORES_US.
 */
#include "dataplane/queue.h"

#include <poll.h>
#include <sys/prctl.h>

#include <rte_cycles.h>

#include "base/assert.h"
#include "base/clock.h"
#include "dataplane/ethdev.h"
#include "dataplane/frame_skim.h"
#include "dataplane/mbuf.h"

#define CHORES_US 100
#define SPIN_US 50
#define PAUSE_SLEEP_MS 10
#define TIMER_SLACK_NS 5000
/* i40e and iavf refill this many descriptors in a call, however many frames they hand out. */
#define HARDWARE_RX_STEP 32
/* A lost upstream query is a long wait, so those are offered to a full device again. */
#define REFUSALS_MAX 1000
#define FRAMES_PER_GUEST_TURN (4 * WORKER_BURST)
#define GUEST_SHARE 4 /* One part in so many. */

/** The headers of a query that waits for its answer. */
struct return_path {
	uint8_t headers[FRAME_HEADERS_MAX];
	uint8_t size;
};

_Static_assert(sizeof(struct return_path) <= WORKER_ORIGIN_SIZE, "an origin holds the headers");

static struct rte_mbuf *allocate(struct queue *queue)
{
	struct rte_mbuf *mbuf = rte_pktmbuf_alloc(queue->mempool);

	counter_inc(mbuf ? &queue->mbufs_held : &queue->counters->dropped_no_mbuf);
	return mbuf;
}

static void passed_on(struct queue *queue, unsigned count)
{
	counter_add(&queue->mbufs_held, -(uint64_t)count);
}

static void release(struct queue *queue, struct rte_mbuf **mbufs, unsigned count)
{
	rte_pktmbuf_free_bulk(mbufs, count);
	passed_on(queue, count);
}

/** Empties `tx`. @return How many frames the device did not take. */
static unsigned transmit(struct queue *queue)
{
	unsigned count = queue->tx_count, sent = 0, taken;

	do {
		taken = rte_eth_tx_burst(queue->ethdev, queue->index, queue->tx + sent,
					 (uint16_t)(count - sent));
		sent += taken;
	} while (UNLIKELY(sent < count) && taken);
	passed_on(queue, sent);
	counter_add(&queue->tx_taken, sent);
	if (UNLIKELY(sent < count)) {
		counter_add(&queue->tx_refused, count - sent);
		release(queue, queue->tx + sent, count - sent);
	}
	queue->tx_count = 0;
	return count - sent;
}

static void flush(struct queue *queue)
{
	unsigned refused = queue->tx_count ? transmit(queue) : 0;

	if (UNLIKELY(refused))
		counter_add(&queue->counters->dropped_tx_full, refused);
}

static bool offloads_checksum(unsigned families, size_t header_size)
{
	return families & (frame_is_ip6(header_size) ? PORT_IP6 : PORT_IP4);
}

/* The destination address ends the IP header, in both families. */
static void locate(struct packet_source *source, unsigned first, unsigned count, struct flow *flows)
{
	const struct queue *queue = CONTAINER_OF(source, struct queue, source);

	for (unsigned i = first; i < first + count; i++, flows++) {
		const uint8_t *udp = queue->packets[i].message - FRAME_UDP_SIZE;
		__m128i address = simd_load16(udp - sizeof(struct ip));

		if (!frame_is_ip6(queue->header_sizes[i]))
			address = (address & _mm_setr_epi32(0, 0, 0, -1)) |
				  _mm_setr_epi16(0, 0, 0, 0, 0, -1, 0, 0);
		simd_store16(flows->local.bytes, address);
		flows->client_port = load_be16(udp);
		flows->local_port = FRAME_DNS_PORT;
	}
}

static void remember(struct packet_source *source, unsigned index, struct origin *origin)
{
	struct queue *queue = CONTAINER_OF(source, struct queue, source);
	uint8_t size = queue->header_sizes[index];

	memcpy(origin->bytes, queue->packets[index].message - size, FRAME_HEADERS_MAX);
	origin->bytes[offsetof(struct return_path, size)] = size;
}

static void deliver(struct packet_source *source, const struct origin *origin, const uint8_t *reply,
		    size_t size)
{
	struct queue *queue = CONTAINER_OF(source, struct queue, source);
	uint8_t header_size = origin->bytes[offsetof(struct return_path, size)];

	if (UNLIKELY(atomic_load_explicit(&queue->is_paused, memory_order_relaxed))) {
		counter_add(&queue->counters->dropped_tx_full, reply != NULL);
		return;
	}
	struct rte_mbuf *mbuf = reply ? allocate(queue) : NULL;

	if (!mbuf)
		return;
	DEBUG_ASSERT(header_size + size <= rte_pktmbuf_tailroom(mbuf));
	DEBUG_ASSERT(queue->tx_count < WORKER_BURST);
	uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);

	memcpy(frame, origin->bytes, FRAME_HEADERS_MAX);
	memcpy(frame + header_size, reply, size);
	mbuf_finish_reply(SIMD_SSE, mbuf, size, header_size,
			  offloads_checksum(queue->tx_checksums, header_size));
	queue->tx[queue->tx_count++] = mbuf;
	/* The other half of `tx` is kept for the burst that is being answered. */
	if (queue->tx_count == WORKER_BURST)
		flush(queue);
}

static __attribute__((cold)) void reject(struct queue *queue, struct rte_mbuf *mbuf,
					 enum frame_verdict verdict)
{
	struct worker_counters *counters = queue->counters;

	if (verdict == FRAME_NOT_OURS) {
		counter_inc(&counters->dropped_not_ours);
	} else if (verdict == FRAME_BAD_CHECKSUM) {
		counter_inc(&counters->dropped_checksum);
	} else if (verdict == FRAME_BAD_SOURCE) {
		counter_inc(&counters->dropped_bad_source);
	} else {
		counter_inc(&counters->malformed);
		counter_inc(&counters->dropped_malformed);
	}
	release(queue, &mbuf, 1);
}

/** Trades @p mbuf for a plain copy, or for NULL. */
static __attribute__((cold)) struct rte_mbuf *make_plain(struct queue *queue, struct rte_mbuf *mbuf)
{
	struct rte_mbuf *copy = allocate(queue);

	if (copy && !mbuf_flatten(copy, mbuf)) {
		reject(queue, copy, FRAME_MALFORMED);
		copy = NULL;
	}
	release(queue, &mbuf, 1);
	return copy;
}

static void pass_to_kernel(struct queue *queue, struct rte_mbuf **mbufs, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		uint8_t *frame = rte_pktmbuf_mtod(mbufs[i], uint8_t *);
		size_t size = mbufs[i]->data_len;

		if (queue->filter.vlan) {
			frame_strip_vlan(frame);
			frame += FRAME_VLAN_SIZE;
			size -= FRAME_VLAN_SIZE;
		}
		counter_inc(
			frame_ring_put(&queue->to_kernel[frame_priority(frame, size)], frame, size)
				? &queue->counters->kernel_frames
				: &queue->counters->dropped_kernel_full);
	}
	release(queue, mbufs, count);
	doorbell_ring(queue->kernel_doorbell);
}

/** Lets the diversion take its frames out of @p mbufs. @return How many are left. */
static unsigned divert(struct queue *queue, struct rte_mbuf **mbufs, unsigned count)
{
	struct diverted_frame frames[WORKER_BURST];
	struct rte_mbuf *claimed[WORKER_BURST];
	unsigned left = 0, claimed_count = 0;

	if (count == 0)
		return 0;
	for (unsigned i = 0; i < count; i++) {
		const uint8_t *frame = rte_pktmbuf_mtod(mbufs[i], const uint8_t *);

		frames[i] = (struct diverted_frame){
			frame, frame_mac(frame) == queue->filter.mac ? mbufs[i]->data_len : 0,
			(uint8_t)mbuf_verified(mbufs[i])
		};
	}
	uint64_t mask = queue->diversion->claim(queue->diversion, frames, count);

	for (unsigned i = 0; i < count; i++) {
		if (mask >> i & 1)
			claimed[claimed_count++] = mbufs[i];
		else
			mbufs[left++] = mbufs[i];
	}
	release(queue, claimed, claimed_count);
	return left;
}

/** Adds the queries among @p others to the @p queries found so far. @return Their new count. */
static unsigned sort_others(struct queue *queue, struct rte_mbuf **others, unsigned count,
			    unsigned queries)
{
	const unsigned reply_span = mbuf_reply_span(queue->filter.mtu);
	unsigned for_kernel = 0;

	for (unsigned i = 0; i < count; i++) {
		struct rte_mbuf *mbuf = others[i];

		if (!mbuf_is_plain(mbuf, reply_span) && !(mbuf = make_plain(queue, mbuf)))
			continue;
		enum frame_verdict verdict =
			mbuf_parse(&queue->filter, mbuf, &queue->packets[queries],
				   &queue->header_sizes[queries]);

		if (verdict == FRAME_QUERY)
			queue->mbufs[queries++] = mbuf;
		else if (verdict == FRAME_KERNEL)
			others[for_kernel++] = mbuf;
		else
			reject(queue, mbuf, verdict);
	}
	for_kernel = divert(queue, others, for_kernel);
	if (for_kernel)
		pass_to_kernel(queue, others, for_kernel);
	return queries;
}

/** Finds the queries in @p received, which it spoils. @return How many. */
ALWAYS_INLINE unsigned find_queries(enum simd_level level, struct queue *queue,
				    struct rte_mbuf **received, unsigned count)
{
	const unsigned reply_span = mbuf_reply_span(queue->filter.mtu);
	struct packet *packet = queue->packets;
	size_t queries = 0, others = 0;

	for (size_t i = 0; i < count; i++) {
		const uint8_t *frame = rte_pktmbuf_mtod(received[i], const uint8_t *);

		rte_prefetch0(frame);
		rte_prefetch0(frame + CACHE_LINE);
	}
	for (struct rte_mbuf **next = received; next < received + count; next++) {
		struct rte_mbuf *mbuf = *next;

		if (LIKELY(mbuf_is_plain(mbuf, reply_span) &&
			   frame_skim(level, &queue->filter, rte_pktmbuf_mtod(mbuf, uint8_t *),
				      mbuf->data_len, mbuf_verified(mbuf), packet,
				      &queue->header_sizes[queries]))) {
			queue->mbufs[queries++] = mbuf;
			packet++;
		} else {
			received[others++] = mbuf;
		}
	}
	return UNLIKELY(others) ? sort_others(queue, received, others, queries) : queries;
}

SIMD_VERSIONS(unsigned, find_queries,
	      (struct queue * queue, struct rte_mbuf **received, unsigned count), queue, received,
	      count)

ALWAYS_INLINE void finish_replies(enum simd_level level, struct queue *queue, unsigned count,
				  unsigned families)
{
	struct rte_mbuf **tx = queue->tx + queue->tx_count;
	const struct packet *packet = queue->packets;
	unsigned unanswered = 0;

	for (size_t i = 0; i < count; i++, packet++) {
		struct rte_mbuf *mbuf = queue->mbufs[i];

		if (UNLIKELY(packet->fate != PACKET_REPLY)) {
			queue->mbufs[unanswered++] = mbuf;
			continue;
		}
		mbuf_finish_reply(level, mbuf, packet->size, queue->header_sizes[i],
				  families == (PORT_IP4 | PORT_IP6) ||
					  offloads_checksum(families, queue->header_sizes[i]));
		*tx++ = mbuf;
	}
	queue->tx_count = (unsigned)(tx - queue->tx);
	if (unanswered)
		release(queue, queue->mbufs, unanswered);
}

/* Inlined once for each way, to keep that choice out of the loop. */
ALWAYS_INLINE void queue_replies(enum simd_level level, struct queue *queue, unsigned count)
{
	if (queue->tx_checksums == 0)
		finish_replies(level, queue, count, 0);
	else if (LIKELY(queue->tx_checksums == (PORT_IP4 | PORT_IP6)))
		finish_replies(level, queue, count, PORT_IP4 | PORT_IP6);
	else
		finish_replies(level, queue, count, queue->tx_checksums);
}

SIMD_VERSIONS(void, queue_replies, (struct queue * queue, unsigned count), queue, count)

static void answer_burst(struct queue *queue, struct rte_mbuf **mbufs, unsigned count, uint64_t now)
{
	unsigned queries = SIMD_CALL(queue->simd, find_queries, queue, mbufs, count);

	if (!queries)
		return;
	worker_answer(queue->worker, queue->packets, queries, now);
	SIMD_CALL(queue->simd, queue_replies, queue, queries);
}

static bool kernel_has_frames(const struct queue *queue)
{
	return !frame_ring_is_empty(&queue->from_kernel[FRAME_URGENT]) ||
	       !frame_ring_is_empty(&queue->from_kernel[FRAME_BULK]);
}

static void add_copy(struct queue *queue, const uint8_t *frame, size_t size)
{
	struct rte_mbuf *mbuf = allocate(queue);

	if (!mbuf)
		return;
	char *copy = rte_pktmbuf_append(mbuf, (uint16_t)size);

	ASSERT(copy);
	memcpy(copy, frame, size);
	queue->tx[queue->tx_count++] = mbuf;
}

static NEVER_INLINE void send_for_kernel(struct queue *queue)
{
	unsigned count = 0;

	for (unsigned priority = 0; priority < FRAME_PRIORITIES; priority++) {
		struct frame_ring *ring = &queue->from_kernel[priority];
		size_t cursor = frame_ring_oldest(ring);
		const uint8_t *frame;

		for (size_t size;
		     count < WORKER_BURST && (frame = frame_ring_next(ring, &cursor, &size));
		     count++) {
			queue->diversion->note_kernel_frame(queue->diversion, frame, size);
			add_copy(queue, frame, size);
		}
		frame_ring_release(ring, cursor);
	}
	flush(queue);
}

static bool diversion_has_frames(const struct queue *queue)
{
	VEC_FOREACH(ring, &queue->diversion->outbound)
		if (!frame_ring_is_empty(*ring))
			return true;
	return false;
}

static void send_ring(struct queue *queue, struct frame_ring *ring)
{
	size_t starts[WORKER_BURST + 1] = { frame_ring_oldest(ring) }, cursor = starts[0];
	const uint8_t *frame;

	for (size_t size;
	     queue->tx_count < WORKER_BURST && (frame = frame_ring_next(ring, &cursor, &size));) {
		add_copy(queue, frame, size);
		starts[queue->tx_count] = cursor;
	}

	unsigned count = queue->tx_count, sent = count ? count - transmit(queue) : 0;

	queue->refusals = sent ? 0 : queue->refusals + (queue->refusals < REFUSALS_MAX);
	frame_ring_release(ring, sent == count || queue->refusals == REFUSALS_MAX ? cursor
										  : starts[sent]);
}

static NEVER_INLINE void send_diverted(struct queue *queue)
{
	VEC_FOREACH(ring, &queue->diversion->outbound)
		if (!frame_ring_is_empty(*ring))
			send_ring(queue, *ring);
}

/* An Ethernet loopback frame to ourselves, which the switch drops as it would only come back. */
static NEVER_INLINE void send_keepalives(struct queue *queue)
{
	uint8_t buffer[FRAME_VLAN_SIZE + ETH_ZLEN] = { 0 }, *frame = buffer + FRAME_VLAN_SIZE;
	unsigned count = MIN(atomic_load(&queue->keepalives_due), WORKER_BURST);

	memcpy(frame, &queue->filter.mac, ETH_ALEN);
	memcpy(frame + ETH_ALEN, &queue->filter.mac, ETH_ALEN);
	store_be16(frame + FRAME_TYPE_AT, ETH_P_LOOPBACK);
	if (queue->filter.vlan) {
		frame_add_vlan(frame, queue->filter.vlan);
		frame = buffer;
	}
	atomic_fetch_sub(&queue->keepalives_due, count);
	while (count--)
		add_copy(queue, frame, ETH_ZLEN);
	transmit(queue);
}

static unsigned receive(struct queue *queue, struct rte_mbuf **mbufs)
{
	unsigned count = rte_eth_rx_burst(queue->ethdev, queue->index, mbufs, queue->rx_step);

	if (count == HARDWARE_RX_STEP && queue->rx_step == HARDWARE_RX_STEP)
		count += rte_eth_rx_burst(queue->ethdev, queue->index, mbufs + count,
					  WORKER_BURST - HARDWARE_RX_STEP);
	return count;
}

/*
 * The guest's work can wait, and a larger batch of it is cheaper, but the device's ring overflows.
 * So while frames are waiting it gets its turn seldom, and only a share of the time.
 */
static bool offer_guest_turn(struct queue *queue, unsigned received, uint64_t now_us)
{
	queue->frames_since_guest += received;
	if (received >= WORKER_BURST / 2 &&
	    (queue->frames_since_guest < FRAMES_PER_GUEST_TURN || rte_rdtsc() < queue->guest_due))
		return false;

	uint64_t started = rte_rdtsc();
	bool worked = loan_host_turn(queue->guest, now_us);

	queue->frames_since_guest = 0;
	/* A turn of over a millisecond was probably preempted, which is not held against it. */
	queue->guest_due =
		started + MIN(rte_rdtsc() - started, rte_get_tsc_hz() / 1000) * GUEST_SHARE;
	return worked;
}

/** @return Whether there was anything to do. */
static bool turn(struct queue *queue, uint64_t now_us)
{
	const uint64_t now = now_us / 1000;
	struct rte_mbuf *mbufs[WORKER_BURST];
	unsigned count = receive(queue, mbufs);
	bool worked = worker_poll(queue->worker, now);

	if (count) {
		counter_add(&queue->mbufs_held, count);
		counter_add(&queue->received, count);
		answer_burst(queue, mbufs, count, now);
		worked = true;
	} else {
		worker_note_lull(queue->worker);
	}
	flush(queue);
	if (queue->guest)
		worked |= offer_guest_turn(queue, count, now_us);
	if (diversion_has_frames(queue)) {
		send_diverted(queue);
		worked = true;
	}
	if (UNLIKELY(kernel_has_frames(queue))) {
		send_for_kernel(queue);
		worked = true;
	}
	return worked;
}

static void rest(struct queue *queue, uint64_t silence_us)
{
	if (!idle_prepare(&queue->idle, silence_us, counter_get(&queue->received)))
		return;
	if (queue->guest)
		loan_return(queue->guest, LOAN_OPEN);
	if (!worker_may_sleep(queue->worker))
		return;
	if (!kernel_has_frames(queue) && !diversion_has_frames(queue))
		idle_sleep(&queue->idle, silence_us, worker_wake_fd(queue->worker));
	worker_woke(queue->worker);
}

static void serve_device(struct queue *queue)
{
	/* The bond sends its LACP frames only within this call, which it needs every 100 ms. */
	if (queue->drives_lacp)
		rte_eth_tx_burst(queue->ethdev, queue->index, queue->tx, 0);
	if (UNLIKELY(atomic_load_explicit(&queue->keepalives_due, memory_order_relaxed)))
		send_keepalives(queue);
}

static void run_until_ordered(struct queue *queue)
{
	const uint64_t ticks_per_us = MAX(rte_get_tsc_hz() / US_PER_S, 1);
	const double ns_per_tick = NS_PER_S / (double)rte_get_tsc_hz();
	uint64_t ticks = rte_rdtsc(), last_work = ticks, last_chores = ticks, busy_ticks = 0;
	uint64_t now_us = clock_now_us();

	while (atomic_load_explicit(&queue->order, memory_order_relaxed) == QUEUE_RUN) {
		uint64_t started = ticks;
		bool worked = turn(queue, now_us);

		if (!worked && ticks - last_work > SPIN_US * ticks_per_us)
			rest(queue, (ticks - last_work) / ticks_per_us);
		ticks = rte_rdtsc();
		if (worked) {
			busy_ticks += ticks - started;
			last_work = ticks;
			if (UNLIKELY(queue->idle.armed))
				idle_disarm(&queue->idle);
		}
		if (UNLIKELY(ticks - last_chores > CHORES_US * ticks_per_us)) {
			last_chores = ticks;
			now_us = clock_now_us();
			counter_add(&queue->counters->busy_ns,
				    (uint64_t)((double)busy_ticks * ns_per_tick));
			busy_ticks = 0;
			serve_device(queue);
		}
	}
}

static void pause_until_ordered(struct queue *queue)
{
	struct pollfd bell = { .fd = worker_wake_fd(queue->worker), .events = POLLIN };

	ASSERT(queue->tx_count == 0);
	queue->is_paused = true;
	while (queue->order == QUEUE_PAUSE) {
		if (worker_poll(queue->worker, clock_now_ms()) || !worker_may_sleep(queue->worker))
			continue;
		poll(&bell, 1, PAUSE_SLEEP_MS);
		worker_woke(queue->worker);
	}
}

static unsigned count_cpu_sharers(const struct plan *plan, uint16_t cpu)
{
	unsigned count = 0;

	VEC_FOREACH(port, &plan->config->ports)
		for (unsigned i = 0; i < port->queues; i++)
			count += plan->cpus.workers[port->id][i] == cpu;
	return count;
}

void queue_run(struct queue *queue)
{
	struct port *port = queue->port;

	for (enum queue_order order; (order = queue->order) != QUEUE_STOP;) {
		if (order == QUEUE_PAUSE) {
			pause_until_ordered(queue);
			continue;
		}
		/* Whoever orders a pause and then sees this flag set knows that we see the order.
		 */
		queue->is_paused = false;
		if (queue->order != QUEUE_RUN)
			continue;
		/* A restart may have changed what the device offers. */
		queue->tx_checksums = port->features.tx_checksums;
		idle_init(&queue->idle, port, queue->index, port->plan->config->poll_spin,
			  count_cpu_sharers(port->plan, queue->cpu));
		if (queue->guest)
			loan_open(queue->guest, worker_doorbell(queue->worker));
		run_until_ordered(queue);
		if (queue->guest)
			loan_return(queue->guest, LOAN_CLOSED);
	}
}

void queue_attach(struct queue *queue)
{
	prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS);
	queue->counters = worker_counters(queue->worker);
	worker_attach(queue->worker, &queue->source);
}

void queue_give_order(struct queue *queue, enum queue_order order)
{
	enum queue_order before = atomic_exchange(&queue->order, order);

	ASSERT(before != QUEUE_STOP);
	worker_wake(queue->worker);
}

void queue_send_keepalives(struct queue *queue, unsigned count)
{
	if (atomic_load(&queue->keepalives_due) < count)
		atomic_fetch_add(&queue->keepalives_due, count);
	worker_wake(queue->worker);
}

struct queue *queue_new(struct port *port, unsigned index)
{
	struct queue *queue = xalloc_lines(sizeof(*queue));
	bool is_hardware = device_parts(port->device)->kind == DEVICE_PCI;

	queue->port = port;
	queue->mempool = port->mempools[index];
	queue->ethdev = port->ethdev;
	queue->index = (uint16_t)index;
	queue->cpu = port->plan->cpus.workers[port->config->id][index];
	queue->rx_step = is_hardware ? HARDWARE_RX_STEP : WORKER_BURST;
	queue->drives_lacp = port->device->speaks_lacp && index == 0;
	queue->simd = simd_best;
	queue->source = (struct packet_source){ .locate = locate,
						.remember = remember,
						.deliver = deliver,
						.backlog_max = port->features.rx_descriptors };
	queue->filter = port->filter;
	for (unsigned i = 0; i < WORKER_BURST; i++)
		queue->packets[i] =
			(struct packet){ .listener = port->config->id, .transport = TRANSPORT_UDP };
	return queue;
}
