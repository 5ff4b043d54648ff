ansatz: tailored
