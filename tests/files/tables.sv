// A design that reads an export's tables: as constants, and as a ROM.
`timescale 1ns / 1ps
module tables (
    input  logic [31:0] e,
    output logic signed [31:0] column, shift, last_shift, zero_blocks
);
  localparam int LAST_SHIFT = ldpc_code_pkg::shift(ldpc_code_pkg::CIRCULANTS - 1);
  assign column = ldpc_code_pkg::column(e);
  assign shift = ldpc_code_pkg::shift(e);
  assign last_shift = LAST_SHIFT;
  always_comb begin
    zero_blocks = 0;
`ifdef HAS_BASE
    for (int r = 0; r < ldpc_code_pkg::BLOCK_ROWS; r++)
      for (int c = 0; c < ldpc_code_pkg::BLOCK_COLUMNS; c++)
        if (ldpc_code_pkg::base(r, c) == -1) zero_blocks = zero_blocks + 1;
`endif
  end
endmodule
