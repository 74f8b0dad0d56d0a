/*
 * The query pipeline as a packet source sees it. A source (a DPDK queue, or the kernel sockets)
 * owns a thread and one worker, and calls it from that thread only:
 *
 *	receive a burst;  worker_poll();  worker_answer();  send the replies
 *
 * Polling after receiving means that a query never sees an answer withdrawn before it was sent.
 */
#pragma once

#include "base/ip.h"
#include "dns/transport.h"
#include "worker/counters.h"

/** A burst spreads the fixed costs of a driver's calls, and lets its cache misses overlap. */
#define WORKER_BURST 64
/** Readable and writable bytes that must follow both a query and the room for its reply. */
#define WORKER_SLACK 64
#define WORKER_ORIGIN_SIZE 80

enum packet_fate {
	PACKET_REPLY,   /**< The reply is in `message`, `size` bytes long. */
	PACKET_DROP,    /**< No reply; counted already. */
	PACKET_PENDING, /**< Exactly one deliver() follows. The buffer is free again. */
};

/** One DNS message. The reply overwrites the query. */
struct packet {
	struct ip client;
	uint8_t *message;
	uint16_t size;
	uint16_t room;     /**< The largest reply that buffer and link allow; at least 512. */
	uint16_t listener; /**< The `id` of the config_listener or config_port. */
	uint8_t transport; /**< enum transport */
	uint8_t fate;      /**< enum packet_fate; set by worker_answer(). */
};

/** Whatever a source needs to send a reply later. */
struct origin {
	_Alignas(8) uint8_t bytes[WORKER_ORIGIN_SIZE];
};

/** What `client` leaves unsaid about the two ends of a query. All zero for our own look-ups. */
struct flow {
	struct ip local; /**< The address that the client asked. */
	uint16_t client_port, local_port;
};

struct packet_source {
	/** Called within worker_answer(), for @p count packets from the one at @p first on. */
	void (*locate)(struct packet_source *source, unsigned first, unsigned count,
		       struct flow *flows);
	/** Called within worker_answer() for the packet at @p index, which will be pending. */
	void (*remember)(struct packet_source *source, unsigned index, struct origin *origin);
	/**
	 * Called within worker_poll() only; must not call the worker. @p reply is borrowed and fits
	 * the packet's `room`. It is NULL if the query is to get no reply.
	 */
	void (*deliver)(struct packet_source *source, const struct origin *origin,
			const uint8_t *reply, size_t size);
	/** How many packets can wait before the source loses any; 0 if there is no near bound. */
	unsigned backlog_max;
};

struct doorbell;
struct worker;

/** Call once, on the source's thread once it is pinned: the shard is placed on its NUMA node. */
void worker_attach(struct worker *worker, struct packet_source *source);

/** Sets the fate of up to WORKER_BURST packets. @param now  clock_now_ms(), once a burst. */
void worker_answer(struct worker *worker, struct packet *packets, unsigned count, uint64_t now);

/** Takes a bounded share of what resolvers and control sent. @return Whether there was any. */
bool worker_poll(struct worker *worker, uint64_t now);

/** A source with a `backlog_max` calls it whenever it finds no packets waiting. */
void worker_note_lull(struct worker *worker);

/**
 * Call before sleeping. If it returns true, wait until worker_wake_fd() is readable (or for
 * packets, or a timeout) and then call worker_woke(). If false, there is work: poll again.
 */
bool worker_may_sleep(struct worker *worker);
void worker_woke(struct worker *worker);
int worker_wake_fd(const struct worker *worker);
/** For whoever else has work for the source. Constant; any thread. */
struct doorbell *worker_doorbell(struct worker *worker);
/** Ends a sleep. Any thread. */
void worker_wake(struct worker *worker);

/** Why a client was turned away, where the cause may be a setting that the operator can mend. */
enum refusal {
	REFUSAL_ACCESS,
	REFUSAL_RATE,
	REFUSAL_PROXY_UNTRUSTED, /**< A PROXY header from a sender outside proxy-from. */
	REFUSAL_PROXY_MISSING,   /**< No valid header from a sender that owes one. */
	REFUSAL_KINDS,
};

/** Offers the refusal to the log. A few a second get through, and the rest cost a comparison. */
void worker_note_refusal(struct worker *worker, enum refusal refusal, const struct ip *client,
			 uint16_t listener);

/** The pointer is constant; any thread may read through it. */
struct worker_counters *worker_counters(struct worker *worker);
