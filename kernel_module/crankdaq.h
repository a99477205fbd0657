/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The sample ring: one frame per encoder edge, from any producer to the daemon.
 *
 * A mapping is a header, then `capacity` frames from `frames_offset` on. Fields are
 * little-endian, and have the same place on 32 and 64 bits. Counters wrap at 32 bits.
 *
 * The producer writes frame `head % capacity`, then raises `head` with release order. It never
 * waits, and the reader cannot write. So a reader copies a frame, reads `head` again, and drops
 * the copy if `head` is by then `capacity` or more ahead of that frame.
 */
#ifndef CRANKDAQ_H
#define CRANKDAQ_H

#include <linux/types.h>

#define CRANKDAQ_MAGIC		0x4b4e5243	/* "CRNK" */
#define CRANKDAQ_VERSION	1

#define CRANKDAQ_MARK_INDEX	0x1		/* the encoder's index line was high */
#define CRANKDAQ_MARK_CAM	0x2		/* the cam line was high */

struct crankdaq_header {
	__u32 magic;
	__u32 version;
	__u32 frames_offset;	/* in bytes */
	__u32 capacity;		/* in frames, a power of two */
	__u32 channels;
	__u32 edges_per_turn;
	__u32 clock_offset_us;	/* added to a frame's time, gives CLOCK_MONOTONIC */
	__u32 head;		/* frames published */
};

struct crankdaq_frame {
	__u32 time_us;		/* of the edge */
	__u32 count;		/* of edges, also those that got no frame */
	__u16 angle;		/* edges since the index, modulo edges_per_turn */
	__u16 marks;
	__u8 samples[20];	/* as the ADC sends them: 18 bits a channel, signed, MSB first */
};

#endif
