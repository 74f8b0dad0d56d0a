/* One queue pair of a port, and the loop that moves its bursts through a worker. */
#pragma once

#include "dataplane/frame_ring.h"
#include "dataplane/idle.h"
#include "thread/loan.h"

struct rte_mbuf;

enum queue_order {
	QUEUE_RUN,
	QUEUE_PAUSE, /**< Leave the device alone, but go on with the worker's other duties. */
	QUEUE_STOP,
};

/** WORKER_SLACK readable bytes follow it. One for a group of hosts is shown as empty. */
struct diverted_frame {
	const uint8_t *bytes;
	uint16_t size;
	uint8_t verified; /**< enum frame_verified */
};

/** Sends and receives frames beside the kernel. It is called on the queue's thread. */
struct queue_diversion {
	/** Sees frames that are for the kernel. @return A bit for each that is not to go there. */
	uint64_t (*claim)(struct queue_diversion *diversion, const struct diverted_frame *frames,
			  unsigned count);
	/** Sees each frame that the kernel sends. */
	void (*note_kernel_frame)(struct queue_diversion *diversion, const uint8_t *frame,
				  size_t size);
	VEC(struct frame_ring *) outbound; /**< The queue is their consumer. */
};

struct queue {
	/* Constant while the loop runs. */
	struct port *port;
	struct worker *worker;
	struct worker_counters *counters;
	struct rte_mempool *mempool;
	struct doorbell *kernel_doorbell;
	struct queue_diversion *diversion;
	struct loan *guest; /**< Optional: a thread that shares the CPU. */
	uint16_t ethdev, index, cpu;
	uint16_t rx_step; /**< The most frames to ask of the driver in one call. */
	bool drives_lacp;
	enum simd_level simd;

	/* Other threads write these, seldom. */
	_Atomic(enum queue_order) order;
	atomic_uint keepalives_due;

	/** The kernel path makes these. Only the first of its queues has rings from the kernel. */
	struct frame_ring to_kernel[FRAME_PRIORITIES], from_kernel[FRAME_PRIORITIES];

	/* The loop's own. Any thread may read `is_paused` and the counters. */
	_Alignas(CACHE_LINE) struct packet_source source;
	struct frame_filter filter;
	struct idle idle;
	atomic_bool is_paused;
	unsigned tx_checksums;     /**< As in struct port_features. */
	struct counter mbufs_held; /**< Buffers taken less buffers passed on. */
	struct counter received, tx_taken, tx_refused;
	unsigned refusals; /**< Turns in a row in which the device took no diverted frame. */
	unsigned frames_since_guest;
	uint64_t guest_due; /**< In cycles. */
	unsigned tx_count;
	struct rte_mbuf *tx[2 * WORKER_BURST];

	/* The queries of the burst in hand. */
	struct rte_mbuf *mbufs[WORKER_BURST];
	struct packet packets[WORKER_BURST];
	uint8_t header_sizes[WORKER_BURST];
};

/** For a port that has started. Release with free(). */
struct queue *queue_new(struct port *port, unsigned index);

/** On the queue's own thread, once pinned. */
void queue_attach(struct queue *queue);
/** On that thread; returns on QUEUE_STOP. */
void queue_run(struct queue *queue);

/** One thread at a time. Nothing may follow QUEUE_STOP. */
void queue_give_order(struct queue *queue, enum queue_order order);
/** Any thread. Has the queue send at least @p count frames that nobody answers. */
void queue_send_keepalives(struct queue *queue, unsigned count);
