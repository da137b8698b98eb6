# A priority queue of pairs in a list: swaps of list items, and removal from the end.
@expect 257190
@verb main
heap = {};
seed = 13;
total = 0;
for i in [1..25000]
  seed = (seed * 1103 + 12345) % 65521;
  heap = {@heap, {seed, i}};
  at = length(heap);
  while (at > 1 && heap[at / 2][1] > heap[at][1])
    held = heap[at];
    heap[at] = heap[at / 2];
    heap[at = at / 2] = held;
  endwhile
  if (length(heap) > 100)
    total = (total + heap[1][2]) % 1000003;
    heap[1] = heap[$];
    heap[$..$] = {};
    at = 1;
    while ((child = 2 * at) <= length(heap))
      child = child + (child < length(heap) && heap[child + 1][1] < heap[child][1]);
      if (heap[at][1] <= heap[child][1])
        break;
      endif
      {heap_at, heap_child} = {heap[at], heap[child]};
      heap[at] = heap_child;
      heap[child] = heap_at;
      at = child;
    endwhile
  endif
endfor
return total;
