// Loads an export's package and vectors. Every codeword must satisfy H, and the decisions just where it says.
module bench;
  import ldpc_code_pkg::*;

  localparam int LAST_OFFSET = offset(MAX_ITERATIONS - 1);
  logic codewords[0:FRAMES*N-1];
  logic signed [BELIEF_BITS-1:0] beliefs[0:FRAMES*N-1];
  logic signed [MESSAGE_BITS-1:0] inputs[0:FRAMES*N-1];
  logic converged[0:FRAMES-1];
  int columns[0:CIRCULANTS-1], shifts[0:CIRCULANTS-1], starts[0:BLOCK_ROWS];
  int faults = 0, input_sum = 0, v;
  logic of_codeword, of_decisions, holds;

  initial begin
    $readmemh("ldpc_code_codewords.hex", codewords);
    $readmemh("ldpc_code_beliefs.hex", beliefs);
    $readmemh("ldpc_code_inputs.hex", inputs);
    $readmemh("ldpc_code_converged.hex", converged);
    for (int r = 0; r <= BLOCK_ROWS; r++) starts[r] = row_start(r);
    for (int e = 0; e < CIRCULANTS; e++) begin
      columns[e] = column(e);
      shifts[e]  = shift(e);
    end
`ifdef HAS_BASE
    for (int r = 0; r < BLOCK_ROWS; r++)
      for (int c = 0; c < BLOCK_COLUMNS; c++) begin
        v = -1;
        for (int e = starts[r]; e < starts[r+1]; e++) if (columns[e] == c) v = shifts[e];
        if (base(r, c) !== v) faults++;
      end
`endif
    for (int frame = 0; frame < FRAMES; frame++) begin
      holds = 1;
      for (int c = 0; c < BLOCK_ROWS * Z; c++) begin
        of_codeword  = 0;
        of_decisions = 0;
        for (int e = starts[c/Z]; e < starts[c/Z+1]; e++) begin
          v = frame * N + columns[e] * Z + (c + shifts[e]) % Z;
          of_codeword ^= codewords[v];
          of_decisions ^= beliefs[v] < 0;
        end
        if (of_codeword !== 0) faults++;
        holds &= !of_decisions;
      end
      if (holds !== converged[frame]) faults++;
    end
    for (v = 0; v < FRAMES * N; v++) input_sum += inputs[v];
    $display("%0d faults, input sum %0d, offset %0d", faults, input_sum, LAST_OFFSET);
  end
endmodule
